<?xml version="1.0" encoding="UTF-8"?>
<!-- The nodes ask Fast DDS for UDP alone, but confining discovery to this computer brings shared
     memory back. With this profile nobody is reached that way, as in a run on a robot. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="udp_only" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
    </rtps>
  </participant>
</profiles>
