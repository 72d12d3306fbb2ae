<?xml version="1.0" encoding="UTF-8"?>
<!-- A process that starts on a busy machine can miss another's announcement, which Fast DDS
     repeats only every 3 s. The nodes use this file unless the user has named another. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="quick_discovery" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseAnnouncement>
            <sec>0</sec>
            <nanosec>400000000</nanosec>
          </leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
